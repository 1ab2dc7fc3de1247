"""Pages of paragraphs and tables, and their text and HTML forms. Nothing here knows of queues."""
