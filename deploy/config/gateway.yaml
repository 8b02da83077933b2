# yaml-language-server: $schema=../../servicegateway.schema.json
# For compose.yaml. A service that registers with the tag "gateway" gets the route /<its name>, open to all
# until an "authentication" section is added.
consul:
  host: consul
  port: 8500
redis:
  address: redis:6379
  password: "{{ .Env.REDIS_PASSWORD }}"
discovery:
  tag: gateway
logging:
  - { type: json, filename: "-" }
