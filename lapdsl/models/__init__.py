"""A formula bound to data: its fit, comparisons, estimates and caveats. Nothing here sees a `Call`."""
