# One application of each routing type. Check it with: servicegateway check -config FILE
applications:
  orders:
    routing: { type: path, path: /orders }
    backend:
      urls:
        - http://127.0.0.1:9001
        - http://127.0.0.1:9002
      health_check: { path: /health, interval: 5s }
      retries: 1
  shop:
    routing: { type: host, host: shop.example.com }
    backend:
      url: http://127.0.0.1:9003
      preserve_host: true
  catalog:
    routing:
      type: pattern
      patterns:
        /items/:id: index.php?do=show&item=:id
    backend:
      url: http://127.0.0.1:9004
      username: gateway
      password: "{{ index .Env `CATALOG_PASSWORD` }}"
      timeouts: { response: 1m30s }
proxy:
  strip_res_headers: { X-Powered-By: true }
  set_res_headers: { X-Content-Type-Options: nosniff }
  options: { enabled: true, cors: true }
  trusted_proxies: [10.0.0.0/8]
