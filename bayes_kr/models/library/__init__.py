"""The built-in models, which ``kr.models`` exports."""
