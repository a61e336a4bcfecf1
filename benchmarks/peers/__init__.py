"""The same work in other tools, each written as a practised user of it would."""
