apiVersion: apps/v1
kind: Deployment
metadata:
  name: prefect
spec:
  replicas: 1
  strategy: {type: Recreate}  # it migrates its database when it starts
  selector:
    matchLabels: {app.kubernetes.io/name: prefect}
  template:
    metadata:
      labels: {app.kubernetes.io/name: prefect}
    spec:
      securityContext: {runAsUser: 10001, runAsGroup: 10001, fsGroup: 10001}
      containers:
        - name: prefect
          image: calibrator
          command: [prefect, server, start, --host=0.0.0.0, --port=4200]
          env:
            - {name: PREFECT_SERVER_DATABASE_DRIVER, value: postgresql+asyncpg}
            - {name: PREFECT_SERVER_DATABASE_HOST, value: postgres}
            - {name: PREFECT_SERVER_DATABASE_PORT, value: "5432"}
            - {name: PREFECT_SERVER_DATABASE_NAME, value: prefect}
            - {name: PREFECT_SERVER_DATABASE_USER, value: prefect}
            - name: PREFECT_SERVER_DATABASE_PASSWORD
              valueFrom:
                secretKeyRef: {name: calibrator, key: postgres-password}
            - name: PREFECT_SERVER_API_AUTH_STRING
              valueFrom:
                secretKeyRef: {name: calibrator, key: prefect-auth}
            - {name: PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED, value: "events,flow_runs"}  # keeps 90 days of runs
            - {name: PREFECT_SERVER_UI_API_URL, value: /api}  # so that the pages work through a forwarded port
          ports:
            - {name: api, containerPort: 4200}
          startupProbe:
            httpGet: {path: /api/health, port: api}
            timeoutSeconds: 5
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /api/ready, port: api}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /api/health, port: api}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: 200m, memory: 512Mi}
            limits: {cpu: "1", memory: 1Gi}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {sizeLimit: 1Gi}}
---
apiVersion: v1
kind: Service
metadata:
  name: prefect
spec:
  selector: {app.kubernetes.io/name: prefect}
  ports:
    - {name: api, port: 4200, targetPort: api}
