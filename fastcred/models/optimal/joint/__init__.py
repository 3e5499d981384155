"""The optimal premium from claim counts or single claims, beside the amounts."""
