// A stand-in for your service. Usage: node backend.js NAME PORT
import { createServer } from "node:http";

const [name, port] = process.argv.slice(2);

createServer((_request, response) => response.end(`${name} (pid ${process.pid})\n`)).listen(
  Number(port),
  "127.0.0.1",
);
