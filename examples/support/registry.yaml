# Stands in for the Consul agent of a real cluster.
registry:
  address: "127.0.0.1:{{ .Env.REGISTRY_PORT }}"
  dns_address: "127.0.0.1:{{ .Env.DNS_PORT }}"
