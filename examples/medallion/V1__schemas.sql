-- Bronze needs no schema: it is the raw files under Files/bronze/.
CREATE SCHEMA silver;
CREATE SCHEMA gold;
