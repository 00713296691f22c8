"""What `import ate` offers: running plans, loading results, and driving a chip by hand."""
