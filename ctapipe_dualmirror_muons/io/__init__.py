"""All that knows ctapipe's event layout, table paths and versions, and how files are written."""
