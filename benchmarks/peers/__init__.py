"""The benchmarks' models in other tools, each written in the usual style of that tool."""
