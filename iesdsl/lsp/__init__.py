"""The language server. Only `server` needs pygls; specs are checked in a process of their own."""
