"""The main window, with its menus, docks and start page."""
