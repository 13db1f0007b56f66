# The central tier's partners, one key for each. Changes need no restart. See docs/kubernetes.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: samlmd-partners
  namespace: samlmd
data:
  acme.toml: |
    entity_id = "https://sts.example.net/7f3a/"
    url = "https://login.example.net/7f3a/metadata.xml"
    domains = ["acme.example"]
