ALTER TABLE `devices` ADD `anchor` text;--> statement-breakpoint
ALTER TABLE `devices` ADD `anchor_doubted` integer;--> statement-breakpoint
ALTER TABLE `devices` ADD `former_key` text;--> statement-breakpoint
ALTER TABLE `devices` ADD `held_since` integer;