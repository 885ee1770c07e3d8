// The peer of graphql-hit: node graphql.cjs SCHEMA RESPONSE
// It serves Yoga with its response cache, and prints its address. Its resolver
// works once, so every later answer is a hit or an error.
const http = require("node:http");
const { createSchema, createYoga } = require("graphql-yoga");
const { useResponseCache } = require("@graphql-yoga/plugin-response-cache");

const [typeDefs, response] = process.argv.slice(2);
let resolved = false;

function albums() {
  if (resolved) throw new Error("the cache missed");
  resolved = true;
  return JSON.parse(response).data.albums;
}

const yoga = createYoga({
  schema: createSchema({ typeDefs, resolvers: { Query: { albums } } }),
  plugins: [useResponseCache({ session: () => null, includeExtensionMetadata: false })],
  logging: false,
  cors: false,
  graphiql: false,
  landingPage: false,
});

const server = http.createServer({ keepAliveTimeout: 600_000 }, yoga);
server.listen(0, "127.0.0.1", () => console.log(`127.0.0.1:${server.address().port}`));
process.stdin.on("end", () => process.exit()).resume();
