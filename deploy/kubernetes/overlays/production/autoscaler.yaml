# Adds workers during long jobs. One may go at any time: Dask repeats its tasks elsewhere.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: dask-worker
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: dask-worker}
  minReplicas: 2
  maxReplicas: 8
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 80}
