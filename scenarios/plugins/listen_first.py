"""Listen first: an event-driven TX waits a random while, and sends only if the channel is idle."""

import bpnet


class MyTx(bpnet.EventTx):
    def start(self):  # Each node starts at a moment of its own, and has its own clock, self.now_us.
        self.window_us = self.options.window_us
        self.on_sent()

    def on_timer(self, name):
        if self.medium != "air":  # Here data moves in slots, and there is no carrier to sense.
            self.choose(self.utility().argmax())
        elif self.busy or not self.backlog_packets:
            self.set_timer("try", self.rng.uniform(0, 5000))
        else:
            self.window_us = min(2 * self.window_us, 50_000)  # It is more patient, until an "ack" comes.
            self.transmit(self.powers_w.argmax(), 5000)

    def on_sent(self):  # The burst has ended. Leave 200 microseconds for the RX's answer.
        self.set_timer("try", 200 + self.rng.uniform(0, self.window_us))

    def on_frame(self, message):  # message.sender is an address, such as ("rx", 3). Any frame may be lost.
        self.window_us = self.options.window_us


class MyRx(bpnet.EventRx):
    def on_data(self, bits):  # A burst from the link's own TX has delivered something.
        self.send(self.partner, "ack")


WINDOW = bpnet.Option(1000.0, "The longest random wait after a good burst, in microseconds.", least=0)
protocol = bpnet.Protocol(MyTx, MyRx, kinds=["ack"], options={"window_us": WINDOW})
