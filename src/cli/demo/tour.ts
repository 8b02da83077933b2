/** What the demo prints once it serves. */
export function tour(
  { proxy, monitor, registry }: Record<"proxy" | "monitor" | "registry", string>,
  configFile: string,
): string {
  return `
The gateway runs at ${proxy}. Try these in another terminal:

  # Two instances take turns
  curl ${proxy}/hello ${proxy}/hello

  # The service's links and redirects come back as public URLs
  curl -L ${proxy}/library/

  # A pattern maps a tidy URL to a legacy one; the answer shows what the backend got
  curl '${proxy}/items/7?lang=de'

  # Routing by host
  curl -H 'Host: echo.localhost' ${proxy}/any/path

  # Events pass as they happen
  curl -N ${proxy}/clock

  # Each instance has a route of its own, too
  curl ${proxy}/hello-b

  # The built-in registry speaks Consul's API
  curl ${registry}/v1/catalog/services

  # Metrics for Prometheus
  curl -s ${monitor}/metrics | grep _count

A service of yours on port 3000 gets the route /mine with:

  servicegateway announce -consul-addr ${registry} -name mine -port 3000 -tag gateway

Edit ${configFile} and the routes follow. Ctrl-C ends the demo.
`;
}
