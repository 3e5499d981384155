"""The tariff: what a contract is expected to claim from its rating factors and the period, before its own history."""
