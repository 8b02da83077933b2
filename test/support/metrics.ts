import { getOnce } from "./load.js";

type Monitored = { monitorUrl: string };

export const scrape = async ({ monitorUrl }: Monitored) => (await getOnce(`${monitorUrl}/metrics`)).body;

/** The values by series, each named with its labels and without the common prefix. */
export async function seriesOf(gateway: Monitored) {
  const samples = [...(await scrape(gateway)).matchAll(/^servicegateway_(.+) (\S+)$/gm)];
  return Object.fromEntries(samples.map(([, series = "", value]) => [series, Number(value)]));
}

/** The value of one series, or NaN if it is absent. */
export const metric = async (gateway: Monitored, series: string) => Number((await seriesOf(gateway))[series]);
