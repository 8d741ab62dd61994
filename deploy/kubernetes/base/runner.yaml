apiVersion: apps/v1
kind: Deployment
metadata:
  name: runner
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: runner}
  template:
    metadata:
      labels: {app.kubernetes.io/name: runner}
    spec:
      securityContext: {runAsUser: 10001, runAsGroup: 10001, fsGroup: 10001, fsGroupChangePolicy: OnRootMismatch}
      terminationGracePeriodSeconds: 60
      containers:
        - name: runner
          image: calibrator
          command: [calibrator, serve, --config=/etc/calibrator/site.toml]
          env:
            - {name: CALIBRATOR_LOG_FORMAT, value: json}
            - {name: CALIBRATOR_DASK__SCHEDULER, value: "tcp://dask-scheduler:8786"}
            - {name: CALIBRATOR_PREFECT__API_URL, value: "http://prefect:4200/api"}
            - {name: CALIBRATOR_SERVE__METRICS_HOST, value: 0.0.0.0}
            - {name: CALIBRATOR_SERVE__METRICS_PORT, value: "9464"}
            - name: PREFECT_API_AUTH_STRING
              valueFrom:
                secretKeyRef: {name: calibrator, key: prefect-auth}
            - name: INMET_TOKEN
              valueFrom:
                secretKeyRef: {name: calibrator, key: inmet-token, optional: true}
          ports:
            - {name: metrics, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 60
          readinessProbe:  # not /healthz: the metrics must stay reachable when something is wrong
            tcpSocket: {port: metrics}
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: 250m, memory: 1Gi}
            limits: {cpu: "2", memory: 4Gi}
          volumeMounts:
            - {name: site, mountPath: /etc/calibrator, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: site, configMap: {name: site}}
        - {name: tmp, emptyDir: {sizeLimit: 4Gi}}
---
apiVersion: v1
kind: Service
metadata:
  name: runner
  labels: {app.kubernetes.io/name: runner}
spec:
  selector: {app.kubernetes.io/name: runner}
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
