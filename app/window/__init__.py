"""The window: the only Qt code of the app. Importing this package alone does not load Qt.

Its floors, from the top: `shell`, `tools`, `panes`, `workbench`, `widgets`, `model`.
"""

import os

# pyqtgraph would prefer another binding if one is installed.
os.environ["PYQTGRAPH_QT_LIB"] = "PySide6"
