apiVersion: apps/v1
kind: Deployment
metadata:
  name: runner
spec:
  template:
    spec:
      containers:
        - name: runner
          env:
            - {name: CALIBRATOR_STORAGE__ARCHIVE, value: /data/archive}
            - {name: CALIBRATOR_STORAGE__PUBLISH, value: /data/published}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - {name: data, persistentVolumeClaim: {claimName: data}}
