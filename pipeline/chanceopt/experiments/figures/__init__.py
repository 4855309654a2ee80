"""Pictures, each written as PNG and PDF with its data as CSV."""
