"""Pictures and pages, of solutions and studies."""
