-- The twin of bounce.at.
local DEFAULT_SIZE = 25000
local size = tonumber(arg[1]) or DEFAULT_SIZE

local function check(actual, expected)
  if actual ~= expected then
    error("expected " .. tostring(expected) .. ", got " .. tostring(actual))
  end
  return actual
end

local LIMIT = 500
local abs = math.abs

local Random = {}
Random.__index = Random

function Random.new() return setmetatable({ seed = 74755 }, Random) end

function Random:next()
  self.seed = (self.seed * 1309 + 13849) % 65536
  return self.seed
end

local Ball = {}
Ball.__index = Ball

function Ball.new(random)
  return setmetatable({
    x = random:next() % LIMIT,
    y = random:next() % LIMIT,
    dx = random:next() % 300 - 150,
    dy = random:next() % 300 - 150,
  }, Ball)
end

function Ball:bounce()
  local bounced = false
  self.x = self.x + self.dx
  self.y = self.y + self.dy
  if self.x > LIMIT then self.x, self.dx, bounced = LIMIT, -abs(self.dx), true end
  if self.x < 0 then self.x, self.dx, bounced = 0, abs(self.dx), true end
  if self.y > LIMIT then self.y, self.dy, bounced = LIMIT, -abs(self.dy), true end
  if self.y < 0 then self.y, self.dy, bounced = 0, abs(self.dy), true end
  return bounced
end

local function simulate()
  local random, balls, bounces = Random.new(), {}, 0
  for i = 1, 100 do balls[i] = Ball.new(random) end
  for _ = 1, 50 do
    for _, ball in ipairs(balls) do
      if ball:bounce() then bounces = bounces + 1 end
    end
  end
  return bounces
end

local total = 0
for _ = 1, size do total = total + check(simulate(), 1331) end
print(string.format("size %d: %d", size, total))
