// node audit.cjs       serves the reference server of graphql-http, and prints its URL.
// node audit.cjs URL   prints the outcome of each of its audits of a server.
const http = require("node:http");
const { buildSchema } = require("graphql");
const { auditServer } = require("graphql-http");
const { createHandler } = require("graphql-http/lib/use/http");

const url = process.argv[2];
if (url) {
  auditServer({ url }).then((results) => {
    for (const r of results) console.log(r.status, r.id, r.name);
  });
} else {
  const schema = buildSchema("type Query { a: Int } type Mutation { a: Int }");
  const server = http.createServer(createHandler({ schema }));
  server.listen(0, "127.0.0.1", () => console.log(`http://127.0.0.1:${server.address().port}/graphql`));
}
