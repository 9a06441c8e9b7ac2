"""Seeded transfers over random links, each judged for what netfec must never do."""
