# An overlay adds the ConfigMap `site` and says where the storage is. The Secret `calibrator` is made by hand.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - postgres.yaml
  - prefect.yaml
  - dask.yaml
  - runner.yaml
  - network-policies.yaml
labels:
  - pairs: {app.kubernetes.io/part-of: calibrator}
    includeTemplates: true
images:
  - {name: calibrator, newTag: 0.2.0}
patches:
  - path: restricted.yaml
    target: {kind: Deployment|StatefulSet}
