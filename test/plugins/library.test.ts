import { expect, onTestFinished, test } from "vitest";
import { createGateway, definePlugin } from "../../src/index.js";

const configFor = (text: string) => ({
  applications: {
    app: { routing: { path: "/" }, backend: { url: "http://127.0.0.1:9" }, plugins: { greet: { text } } },
  },
});

test("each gateway has its own plugins, keeps them over a reload, and closes them", async () => {
  const closed: string[] = [];
  const start = async (greeting: string) => {
    const greet = definePlugin<{ text: string }>({
      setup: ({ text }) => ({
        onRequest: () => ({ status: 200, body: `${greeting} ${text}` }),
        close: () => closed.push(`${greeting} ${text}`),
      }),
    });
    const gateway = await createGateway({ config: configFor("one"), plugins: { greet } });
    onTestFinished(() => gateway.close());
    return gateway;
  };
  const [first, second] = [await start("hello"), await start("hallo")];

  await first.reload(configFor("two"));
  expect(await (await fetch(first.url)).text()).toBe("hello two");
  await first.close();
  expect(closed).toEqual(["hello one", "hello two"]);
  expect(await (await fetch(second.url)).text()).toBe("hallo one");
});

test("a plugin that is missing or is none rejects the start", async () => {
  const options = { config: configFor("one"), log: false as const };
  await expect(createGateway(options)).rejects.toThrow("plugins.greet: no plugin has this name");
  // @ts-expect-error: a caller without types can do this.
  await expect(createGateway({ ...options, plugins: { greet: {} } })).rejects.toThrow(
    "plugins.greet is no plugin",
  );
});

test("a missing module and an unknown name are told together with the other problems", async () => {
  const app = { ...configFor("one").applications.app, allow: [] };
  const config = { plugins: { gone: "./gone.mjs" }, applications: { app } };

  const { problems } = await createGateway({ config, log: false }).catch((error) => error);

  expect(problems.toSorted()).toEqual([
    expect.stringContaining("applications.app.allow: is empty"),
    expect.stringContaining("applications.app.plugins.greet: no plugin has this name"),
    expect.stringContaining("plugins.gone: cannot find the module"),
  ]);
});
