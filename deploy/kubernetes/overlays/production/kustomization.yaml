# Storage on S3, and workers that scale. Name your bucket in storage.yaml.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: calibrator
resources:
  - ../../base
  - ../../../../ops/sites/minas-gerais
  - autoscaler.yaml
patches:
  - path: storage.yaml
