# In place of a Traefik with the entry points web, websecure, internal and postgres. Start it with -port 80.
consul: { host: 127.0.0.1 }

tls:
  port: 443
  acme: { email: ops@example.com }

listeners:
  internal: { port: 8000, address: 127.0.0.1 }
  postgres: { port: 5432, protocol: tcp }

proxy:
  trusted_proxies: [10.0.0.0/24]

discovery:
  hosts: [example.com, "*.example.com"]
  traefik:
    default_rule: Host(`{{ normalize .Name }}.example.com`)
    file: dynamic.toml

applications:
  # Sends to HTTPS what no router takes on the plain port.
  to-https:
    routing: { path: /, listeners: [http] }
    https_only: true
    respond: { status: 404 }
