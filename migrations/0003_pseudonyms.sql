CREATE TABLE `pseudonym_reports` (
	`id` integer PRIMARY KEY NOT NULL,
	`pseudonym` text NOT NULL,
	`reporter` integer NOT NULL,
	`received` integer NOT NULL,
	`report` text NOT NULL
);
--> statement-breakpoint
CREATE UNIQUE INDEX `pseudonym_reports_content` ON `pseudonym_reports` (`pseudonym`,`reporter`);