/** What the demo prints once it serves. */
export function tour({ proxy, monitor }: { proxy: string; monitor: string }, configFile: string): string {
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

  # Metrics for Prometheus
  curl -s ${monitor}/metrics | grep _count

Edit ${configFile} and the routes follow. Ctrl-C ends the demo.
`;
}
