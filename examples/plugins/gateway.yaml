plugins:
  verify-webhook: ./verify-webhook.mjs
  hide-fields: ./hide-fields.mjs

authentication:
  mode: rest
  verification_key_url: https://id.example.com/keys

applications:
  builds:
    routing: { type: path, path: /hooks }
    backend: { url: "http://127.0.0.1:9001" }
    auth: { disable: true }
    plugins:
      verify-webhook: { secret: "{{ .Env.WEBHOOK_SECRET }}" }

  staff:
    routing: { type: path, path: /staff }
    backend: { url: "http://127.0.0.1:9002" }
    plugins:
      hide-fields: { fields: [salary, birthday], unless_role: personnel }
