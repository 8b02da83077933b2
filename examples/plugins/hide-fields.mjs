// Removes fields from JSON answers, at any depth, unless the user has a role.

/** @type {import("servicegateway").Plugin<{ fields: string[], unless_role: string }>} */
export default {
  setup({ fields, unless_role: role }) {
    if (!Array.isArray(fields) || typeof role !== "string") {
      throw new Error('the options "fields" (a list) and "unless_role" are required');
    }
    const withoutHidden = (name, value) => (fields.includes(name) ? undefined : value);
    return {
      async onResponse(response, request) {
        if (!/[/+]json\b/i.test(response.headers.get("content-type") ?? "")) return;
        // The answer now depends on who asks, so no cache beyond the gateway may keep it.
        response.headers.set("Cache-Control", "no-store");
        if ([request.claims?.roles].flat().includes(role)) return;
        const body = await response.body();
        // Answers to HEAD, and those with 204 or 304, have no body.
        if (body.length > 0) response.setBody(JSON.stringify(JSON.parse(body.toString()), withoutHidden));
      },
    };
  },
};
