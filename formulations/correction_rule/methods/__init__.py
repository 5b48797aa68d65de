"""The methods of `correction-rule`."""
