"""Help with writing scripts: faults found without running them, a language server, and colours."""
