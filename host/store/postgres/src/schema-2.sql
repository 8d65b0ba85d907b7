-- The rows now have format 2, which the controller brings them to. A process of the first release
-- cannot commit under this version, and without the procedure that it knows it loses its leases too.
ALTER PROCEDURE lgi.tend RENAME TO renew
