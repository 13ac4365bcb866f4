"""The NPMLE of rows that are boxes in a plane. Pairs of times and competing causes use it."""
