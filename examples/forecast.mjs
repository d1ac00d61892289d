// npm install @grpc/grpc-js @grpc/proto-loader
// node examples/forecast.mjs [host:port]
import { fileURLToPath } from "node:url";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";

const proto = fileURLToPath(new URL("../proto/boxjax/v1/forecast.proto", import.meta.url));
const { v1 } = grpc.loadPackageDefinition(loader.loadSync(proto, { enums: String })).boxjax;
const address = process.argv[2] ?? "127.0.0.1:50051";
const client = new v1.ForecastService(address, grpc.credentials.createInsecure());

const north = [12, 15, 14, 18, 21, 20, 24, 27, 26, 30];
const south = [40, 38, NaN, 35, 36, 31, 30, 28];

const stream = client.Forecast();
stream.on("data", ({ forecasts }) => {
  forecasts.ids.forEach((id, i) => {
    console.log(id, forecasts.statuses[i], forecasts.mean.slice(3 * i, 3 * i + 3));
  });
});
stream.on("error", (error) => {
  console.error(error.details);
  process.exitCode = 1;
});
stream.write({
  requestId: "1",
  series: { ids: ["north", "south"], lengths: [north.length, south.length], values: [...north, ...south] },
  spec: { arima: { d: 1 }, constant: true },
  options: { horizon: 3, levels: [95] },
});
stream.end();
