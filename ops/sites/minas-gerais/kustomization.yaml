# Makes this folder usable as a resource of an overlay. A change to the site file restarts the runner.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: site
    files: [site.toml]
