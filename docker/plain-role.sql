-- PostgreSQL's image runs this once, on a new volume. The service's role owns its database and
-- has no other right.
\getenv password POSTGRES_PASSWORD
CREATE ROLE allocara LOGIN PASSWORD :'password';
CREATE DATABASE allocara OWNER allocara ENCODING 'UTF8' TEMPLATE template0;
-- The image gave the superuser the same password. Without one, it gets in only from inside the
-- container.
ALTER ROLE CURRENT_USER PASSWORD NULL;
