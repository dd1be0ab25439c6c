"""Every shortcut. The general path knows of none, so a plain `Connection` switches them all off.

`answer.FastPath.answer` is the entrance: it gives what the general path would, or nothing.
docs/architecture.md lists what is skipped, and when.
"""
