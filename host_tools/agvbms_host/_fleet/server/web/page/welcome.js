// What an empty server shows: how to connect the first vehicle.

import { token } from "./api.js";
import { h } from "./dom.js";
import { dropped } from "./overview.js";

const MESSAGE = `{"format_version": 1, "vehicle_id": "agv-1",
  "boot": 1, "sequence": 0, "uptime_s": 0, "soc": 0.8}`;

export function welcome(fleet) {
  const api = new URL("api/v1/", location.href).href;
  const bearer = token() ? ' \\\n  -H "Authorization: Bearer $AGVBMS_REPORT_TOKEN"' : "";
  const way = (title, text, code) => [h("h3", null, title), h("p", null, text), h("pre", { tabindex: 0 }, code)];
  return [
    h("p", null, "No vehicle has reported yet. Each appears here with its first message."),
    way("Try it now", "Run this in a terminal.", `curl ${api}telemetry${bearer} \\\n  --json '${MESSAGE}'`),
    way("Our gauge, or VDA 5050", "Start the server with the MQTT broker that the vehicles publish to.",
      "agvbms fleet serve --broker mqtt://HOST"),
    way("MiR", "Add each robot to the file that --config names.",
      'format_version = 1\n\n[[mir]]\nid = "mir-1"\nurl = "http://HOST"\nuser = "distributor"\npassword_env = "MIR_PASSWORD"'),
    way("No vehicle yet", "This runs a simulated warehouse.", "agvbms fleet demo --port 8081"),
    dropped(fleet),
  ];
}
