# Every gateway of the tier reads this file. CONSUL_HTTP_ADDR names the agent.
consul: {}
zone: "{{ .Env.ZONE }}"

# A ready gateway is listed at edge.service.consul and <zone>.edge.service.consul.
announce:
  name: edge

applications:
  web:
    routing: { type: path, path: / }
    backend: { service: web }
