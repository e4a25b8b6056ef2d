"""The sentences, the pictures and the page of a cleared market."""
