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
            - {name: CALIBRATOR_STORAGE__ARCHIVE, value: "s3://YOUR-BUCKET/archive"}
            - {name: CALIBRATOR_STORAGE__PUBLISH, value: "s3://YOUR-BUCKET/published"}
            - {name: AWS_EC2_METADATA_DISABLED, value: "true"}
            - name: AWS_ACCESS_KEY_ID
              valueFrom:
                secretKeyRef: {name: calibrator, key: s3-key-id}
            - name: AWS_SECRET_ACCESS_KEY
              valueFrom:
                secretKeyRef: {name: calibrator, key: s3-secret-key}
            - name: AWS_DEFAULT_REGION
              valueFrom:
                secretKeyRef: {name: calibrator, key: s3-region, optional: true}
            - name: AWS_ENDPOINT_URL  # only for S3 that is not Amazon's
              valueFrom:
                secretKeyRef: {name: calibrator, key: s3-endpoint, optional: true}
