// Sends each line of standard input as a call, and prints what happens as lines of JSON.
const readline = require("node:readline");
const { RPCClient, createValidator } = require("ocpp-rpc");

const [endpoint, identity, password, protocol] = process.argv.slice(2);
const say = (...line) => console.log(JSON.stringify(line));

// The package looks its 2.1 schemas up under other ids than it ships them with.
const schemas21 = require("ocpp-rpc/lib/schemas/ocpp2_1.json").map((schema) => ({
  ...schema,
  $id: schema.$id.replace(/Request$/, ".req").replace(/Response$/, ".conf"),
}));
const client = new RPCClient({
  endpoint,
  identity,
  password,
  protocols: [protocol],
  reconnect: false,
  strictMode: true,
  strictModeValidators: protocol === "ocpp2.1" ? [createValidator(protocol, schemas21)] : undefined,
});
client.on("strictValidationFailure", ({ method, error }) => say("invalid", `${method}: ${error.message}`));

const results = (items, extra) =>
  items.map(({ component, variable }) => ({ component, variable, attributeStatus: "Accepted", ...extra(variable) }));
const answers = {
  GetConfiguration: () => ({}),
  GetVariables: ({ getVariableData }) => ({
    getVariableResult: results(getVariableData, ({ name }) => ({ attributeValue: name === "RateUnit" ? "W" : "3" })),
  }),
  SetVariables: ({ setVariableData }) => ({ setVariableResult: results(setVariableData, () => ({})) }),
};
client.handle(({ method, params }) => {
  say("asked", [method, params]);
  return answers[method]?.(params) ?? { status: "Accepted" };
});

client.connect().then(async () => {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    say("reply", await client.call(...JSON.parse(line)).catch((error) => error.message));
  }
  await client.close();
});
