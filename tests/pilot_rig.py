"""A pilot on real Mosquitto with TLS, set up by the commands of the pilot guide."""

import json
import subprocess
import tarfile
from contextlib import ExitStack

import paho.mqtt.client as mqtt

from tests.support import COMMAND, commonwatt, eventually, free_port, listening, need_tool, running


class PilotRig(ExitStack):
    def __init__(self, folder, *init_flags):
        super().__init__()
        self.root, self.folder, self.port = folder, folder / "my street", free_port()
        flags = (
            "--host",
            "127.0.0.1",
            "--port",
            self.port,
            "--web-port",
            free_port(),
            "--timezone",
            "UTC",
            *init_flags,
        )
        assert commonwatt("init", self.folder, *flags).returncode == 0
        self.config, self.prefix = self.folder / "community.toml", "commonwatt/my-street/"
        self.config.write_text(self.config.read_text().replace("interval_minutes = 15", "interval_minutes = 1"))

    def command(self, *words):
        result = commonwatt(*words, "--json", cwd=self.folder)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    def unpack(self, command, home, name=None):
        """Runs `enroll` or `renew`, and returns the folder of the home."""
        with tarfile.open(self.command(command, home)["bundle"]) as bundle:
            bundle.extractall(self.root / (name or home), filter="data")
        return self.root / (name or home)

    def start(self, *words, **options):
        return self.enter_context(running(*COMMAND, *words, **options))

    def start_broker(self):
        need_tool("mosquitto")
        broker = self.start("broker", "--config", self.config, stderr=subprocess.DEVNULL)
        eventually(lambda: listening(self.port))
        return broker

    def client(self, keys, client_id="", will=None, topics=("#",)):
        """A plain paho client with a home's keys. It keeps what it hears, and never connects a second time."""
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        client.heard, client.payloads, client.ended = [], [], []

        def hear(_client, _data, message):
            client.heard.append(message.topic.removeprefix(self.prefix))
            client.payloads.append(message.payload)

        client.on_message = hear
        client.on_connect = lambda *_: [client.subscribe(topic, 1) for topic in topics]
        client.on_disconnect = lambda *_: client.ended.append(True)
        client.tls_set(self.folder / "keys" / "ca.pem", *((keys / "home.pem", keys / "home.key") if keys else ()))
        if will:
            client.will_set(self.prefix + will[0], will[1], 1, retain=True)
        try:
            client.connect("127.0.0.1", self.port)
        except OSError:
            client.ended.append(True)
            return client
        client.loop_start()
        self.callback(client.loop_stop)
        self.callback(client.disconnect)
        eventually(lambda: client.is_connected() or client.ended)
        return client
