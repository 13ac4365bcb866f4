"""The cumulative incidence of competing causes."""
