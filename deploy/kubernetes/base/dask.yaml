# Tasks carry their inputs, so these pods get no site file, no storage and no keys. They need the runner's image.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: dask-scheduler
spec:
  replicas: 1
  strategy: {type: Recreate}  # two behind one Service would split the workers
  selector:
    matchLabels: {app.kubernetes.io/name: dask-scheduler}
  template:
    metadata:
      labels: {app.kubernetes.io/name: dask-scheduler}
    spec:
      securityContext: {runAsUser: 10001, runAsGroup: 10001, fsGroup: 10001}
      containers:
        - name: scheduler
          image: calibrator
          command: [dask, scheduler, --host=$(POD_IP), --port=8786, --no-dashboard, "--dashboard-address=$(POD_IP):8787"]
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          ports:
            - {name: tasks, containerPort: 8786}
            - {name: health, containerPort: 8787}
          startupProbe:
            httpGet: {path: /health, port: health}
            timeoutSeconds: 5
            failureThreshold: 30
          readinessProbe:
            httpGet: {path: /health, port: health}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /health, port: health}
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests: {cpu: 100m, memory: 512Mi}
            limits: {cpu: "1", memory: 1Gi}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {sizeLimit: 1Gi}}
---
apiVersion: v1
kind: Service
metadata:
  name: dask-scheduler
spec:
  selector: {app.kubernetes.io/name: dask-scheduler}
  ports:
    - {name: tasks, port: 8786, targetPort: tasks}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: dask-worker
spec:  # the overlay sets the number of replicas, or leaves it to an autoscaler
  strategy: {type: Recreate}  # or a new runner's first cycle could meet workers of the old release
  selector:
    matchLabels: {app.kubernetes.io/name: dask-worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: dask-worker}
    spec:
      securityContext: {runAsUser: 10001, runAsGroup: 10001, fsGroup: 10001}
      containers:
        - name: worker
          image: calibrator
          command:
            - dask
            - worker
            - tcp://dask-scheduler:8786
            - --host=$(POD_IP)
            - --worker-port=8788
            - --nthreads=1
            - --no-nanny  # Kubernetes restarts it,
            - --memory-limit=0  # and limits its memory; with no nanny, Dask's own limit could pause it for ever
            - --no-dashboard
            - --dashboard-address=$(POD_IP):8787
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          ports:
            - {name: tasks, containerPort: 8788}
            - {name: health, containerPort: 8787}
          startupProbe:
            httpGet: {path: /health, port: health}
            timeoutSeconds: 5
            failureThreshold: 30
          readinessProbe:
            httpGet: {path: /health, port: health}
            timeoutSeconds: 10
          livenessProbe:
            httpGet: {path: /health, port: health}
            timeoutSeconds: 10
            failureThreshold: 18  # compiling the kernels can keep it from answering
          resources:
            requests: {cpu: 500m, memory: 768Mi}
            limits: {cpu: "1", memory: 2Gi}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {sizeLimit: 1Gi}}
