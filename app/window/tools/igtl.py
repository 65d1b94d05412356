"""The menu entry, dialog and status-bar item of the OpenIGTLink server."""

from PySide6.QtWidgets import QDialog, QLineEdit, QPushButton, QSpinBox

from app.window.panes.tip import TipPane
from app.window.widgets.basic import OutcomeLabel, bring_up, form_layout, label, status_label, tip
from app.window.workbench import Workbench
from app.workflows.igtl.server import LOOPBACK, USUAL_PORT, IgtlServer
from recon.core.errors import InputError


class IgtlDialog(QDialog):
    """Starts and stops the server. Serving goes on while the dialog is closed, and needs the tracker on."""

    def __init__(self, window: Workbench) -> None:
        super().__init__(window)
        self.setWindowTitle("OpenIGTLink")
        self._window, self._tip = window, window.part(TipPane)
        self.server: IgtlServer | None = None
        self.port, self.address = QSpinBox(minimum=1, maximum=65535, value=USUAL_PORT), QLineEdit(LOOPBACK)
        self.address.setToolTip(tip(f"An address of this computer. With {LOOPBACK}, no other can connect."))
        self.button, self.outcome = QPushButton("Serve"), OutcomeLabel()
        self.status = status_label("IGTL: 8 clients")
        layout = form_layout(self, {"Port": self.port, "Listen on": self.address})
        layout.insertRow(0, label("Sends the image and the tip to 3D Slicer or a navigation system.", "note"))
        layout.addRow(self.button)
        layout.addRow(self.outcome)
        self.button.clicked.connect(lambda: self.stop() if self.server else self._start())
        self._tip.switched.connect(self._follow_tracker)
        window.add_action("Tools", "OpenIGTLink…", lambda: bring_up(self), "", "Serve the image and the tip")
        window.add_status_widget(self.status)
        self.status.hide()
        window.ticked.connect(self._count_clients)
        window.source_changed.connect(lambda: self.server and self.server.publish(None))
        window.closing.connect(self.stop)

    def serve(self, server: IgtlServer) -> None:
        """Feed a server that is listening already, and close it with the window."""
        self.server = server
        self.port.setValue(server.port)
        self.address.setText(server.address)
        self._tip.tracker.observers += (server.publish,)
        self._tip.switch(True)
        server.publish(self._tip.tracker.latest)
        self._show_state()

    def stop(self) -> None:
        if server := self.server:
            tracker, self.server = self._tip.tracker, None
            tracker.observers = tuple(one for one in tracker.observers if one != server.publish)
            server.close()
            self._show_state()

    def _start(self) -> None:
        try:
            self.serve(IgtlServer(self.port.value(), self.address.text().strip()))
        except InputError as error:
            self.outcome.say(str(error), "problem")

    def _follow_tracker(self, is_on: bool) -> None:
        if self.server and not is_on:
            self._tip.switch(True)
            self._window.banner.inform("The tip is being served. Stop that first, under Tools, OpenIGTLink.")

    def _show_state(self) -> None:
        description = self.server.description if self.server else ""
        self.outcome.say(description)
        self.status.setToolTip(tip(description))
        self.status.setVisible(bool(self.server))
        self.button.setText("Stop serving" if self.server else "Serve")
        for field in (self.port, self.address):
            field.setEnabled(not self.server)
        self._count_clients()

    def _count_clients(self) -> None:
        if self.server:
            count = self.server.client_count
            self.status.setText(f"IGTL: {count} client{'s' * (count != 1)}")


def install(window: Workbench) -> None:
    IgtlDialog(window)
