"""The kinds of command, a folder each. Shared code sees only `System.kind`, a `CommandKind`."""
