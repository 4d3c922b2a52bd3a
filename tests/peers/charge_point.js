// A three-phase charge point on ocpp-rpc, which checks every message in both directions against the schemas.
// Usage: node charge_point.js PORT ID PASSWORD. A line "plug" or "unplug" on stdin moves the car.
// It prints a line of JSON for each event.
const { RPCClient } = require("ocpp-rpc");
const readline = require("node:readline");

const [port, identity, password] = process.argv.slice(2);
const client = new RPCClient({
  endpoint: `ws://127.0.0.1:${port}/ocpp`,
  identity,
  password,
  protocols: ["ocpp1.6"],
  strictMode: true,
});
const say = (event) => console.log(JSON.stringify(event));
const accepted = { status: "Accepted" };
const profiles = new Map();
let plugged = false, transactionId, now, energyWh = 5000;

function limitA() {
  for (const purpose of ["TxProfile", "TxDefaultProfile"]) {
    const schedule = profiles.get(purpose)?.chargingSchedule;
    const ageS = schedule && (Date.parse(now) - Date.parse(schedule.startSchedule)) / 1000;
    if (schedule && ageS >= 0 && ageS < (schedule.duration ?? Infinity)) {
      return schedule.chargingSchedulePeriod.filter((period) => period.startPeriod <= ageS).pop().limit;
    }
  }
  return 16;
}
const drawnA = () => (transactionId === undefined ? 0 : Math.min(16, limitA()));

// The test's time runs fast, so the clock is set from the central system.
async function setClock() {
  const { currentTime } = await client.call("Heartbeat", {});
  if (now) energyWh += (drawnA() * 690 * (Date.parse(currentTime) - Date.parse(now))) / 3.6e6;
  now = currentTime;
}

const senders = {
  StatusNotification() {
    const running = drawnA() ? "Charging" : "SuspendedEVSE";
    const status = !plugged ? "Available" : transactionId === undefined ? "Preparing" : running;
    return client.call("StatusNotification", { connectorId: 1, errorCode: "NoError", status, timestamp: now });
  },
  MeterValues() {
    const sampledValue = [{ value: energyWh.toFixed(0) }];
    for (const phase of ["L1", "L2", "L3"]) {
      sampledValue.push({ measurand: "Current.Import", phase, unit: "A", value: `${drawnA()}` });
      sampledValue.push({ measurand: "Power.Active.Import", phase, unit: "kW", value: `${drawnA() * 0.23}` });
    }
    return client.call("MeterValues", { connectorId: 1, transactionId, meterValue: [{ timestamp: now, sampledValue }] });
  },
};

client.handle("TriggerMessage", ({ params }) => {
  setImmediate(() => setClock().then(senders[params.requestedMessage]));
  return accepted;
});
client.handle("GetConfiguration", ({ params }) => ({ unknownKey: params.key }));
client.handle("ChangeConfiguration", () => accepted);
client.handle("RemoteStartTransaction", ({ params: { idTag } }) => {
  setImmediate(async () => {
    await client.call("Authorize", { idTag });
    const start = { connectorId: 1, idTag, meterStart: Math.round(energyWh), timestamp: now };
    ({ transactionId } = await client.call("StartTransaction", start));
  });
  return accepted;
});
client.handle("SetChargingProfile", ({ params: { csChargingProfiles: profile } }) => {
  const purpose = profile.chargingProfilePurpose;
  if (purpose === "TxProfile" && (transactionId === undefined || profile.transactionId !== transactionId)) {
    return { status: "Rejected" };
  }
  profiles.set(purpose, profile);
  say({ purpose, limit_a: limitA() });
  return accepted;
});
client.handle("ClearChargingProfile", ({ params }) => {
  for (const [purpose, profile] of profiles) {
    if (params.id === profile.chargingProfileId || params.chargingProfilePurpose === purpose) profiles.delete(purpose);
  }
  say({ left: [...profiles.keys()], limit_a: limitA() });
  return accepted;
});
client.on("strictValidationFailure", ({ method, error }) => say({ invalid: method, error: error.message }));
client.on("badMessage", ({ error }) => say({ invalid: "frame", error: error.message }));

(async () => {
  await client.connect();
  await client.call("BootNotification", { chargePointVendor: "Peer", chargePointModel: "ocpp-rpc" });
  await setClock();
  say({ done: "boot" });
  for await (const line of readline.createInterface({ input: process.stdin })) {
    plugged = line === "plug";
    if (!plugged && transactionId !== undefined) {
      await client.call("StopTransaction", { transactionId, meterStop: Math.round(energyWh), timestamp: now });
      transactionId = undefined;
      profiles.delete("TxProfile");
    }
    await senders.StatusNotification();
    say({ done: line });
  }
  process.exit(0);
})();
